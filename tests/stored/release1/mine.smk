plan.add_study("mine", grid(dgp=["DGP1", "DGP3"], n=[100]), replications=2, per_shard=2)
plan.add_report("mine", ["mine"], ["figM1_mine.png"], section="My studies")
