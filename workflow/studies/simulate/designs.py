"""The paper's four DGPs, with the dimensions of its accuracy study."""

from covregrf import simulation

# The paper gives no p for DGP4; three is what its partial test uses.
DGPS = {
    "DGP1": simulation.dgp1(),
    "DGP2": simulation.dgp2(),
    "DGP3": simulation.dgp3(q=5),
    "DGP4": simulation.dgp4(p=3, q=5),
}
