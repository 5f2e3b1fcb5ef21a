"""The title and caption of each output, by file name, in the paper's order."""

_ERRORS = (
    "Mean absolute error of the correlations (top) and relative error of the standard deviations "
    "(bottom) on new rows. A box spans the middle half of the replications; lower is better."
)
_EXCESS = (
    "How far each of the four aggregations of one forest lies above the best of the four in the "
    "same run, in percent. White circles are means, arrows count runs above the panel, and "
    "lower is better."
)
_RUNGS = (
    "Error with nodesize fixed at each rung of the ladder (blue) and with the tuned nodesize "
    "(red). The ladder starts at half the rows that a tree draws, and halves at each rung."
)
_DIFFERENCES = (
    "A rival's error less the forest's on the same data. Above the dashed line the forest is "
    "the more accurate."
)
_THYROID = (
    "Points are each subject's out-of-bag estimate. The dashed black line is the whole cohort's "
    "sample value, and the large markers in the grey strip are each group's own."
)
_DGP4 = " DGP4 has p = 3 covariates."

CAPTIONS: dict[str, tuple[str, str]] = {
    "fig1_accuracy_dgp12": ("Figure 1. Accuracy on DGP1 and DGP2", _ERRORS),
    "fig2_accuracy_dgp34": ("Figure 2. Accuracy on DGP3 and DGP4", _ERRORS + _DGP4),
    "fig3_significance": (
        "Figure 3. Level and power of the permutation tests",
        "Share of replications that reject, for the global test (left) and the partial test "
        "(right), with exact 95% binomial intervals. Dashed curves are true nulls, which should "
        "stay near the dotted line at the nominal level.",
    ),
    "fig4_thyroid_correlations": (
        "Figure 4. Correlations of thyroid hormones by age, sex and diagnosis",
        _THYROID,
    ),
    "figS1_bop_variants": ("Figure S1. The four aggregations, by DGP", _EXCESS + _DGP4),
    "figS2_bop_variants_overall": ("Figure S2. The four aggregations, all DGPs together", _EXCESS),
    "figS3_nodesize_dgp12": ("Figure S3. Fixed and tuned nodesize on DGP1 and DGP2", _RUNGS),
    "figS4_nodesize_dgp34": (
        "Figure S4. Fixed and tuned nodesize on DGP3 and DGP4",
        _RUNGS + _DGP4,
    ),
    "figS5_mae_difference_dgp12": ("Figure S5. Paired differences on DGP1 and DGP2", _DIFFERENCES),
    "figS6_mae_difference_dgp34": (
        "Figure S6. Paired differences on DGP3 and DGP4",
        _DIFFERENCES + _DGP4,
    ),
    "figS7_stein_loss": (
        "Figure S7. Stein's loss",
        "Stein's loss of the whole covariance matrix on new rows, on a logarithmic axis; lower "
        "is better." + _DGP4,
    ),
    "figS8_importance_ranks": (
        "Figure S8. Importance ranks of real and noise covariates",
        "Mean rank of the covariates that drive the covariance and of five added noise "
        "covariates, with 95% intervals. Rank 1 is the most important." + _DGP4,
    ),
    "figS9_thyroid_variances": (
        "Figure S9. Variances of thyroid hormones by age, sex and diagnosis",
        _THYROID + " The vertical axes are logarithmic.",
    ),
    "tableS1_nodesize_mad": (
        "Table S1. Tuning nodesize on one data set",
        "Mean absolute difference (MAD) between the out-of-bag estimates at neighbouring "
        "nodesizes, for DGP2 with 1000 rows. The paper's column comes from another random draw.",
    ),
    "tableS2_timing": (
        "Table S2. Seconds to fit and predict",
        "Mean seconds in this run beside the paper's, which were measured in R on another "
        "machine. Both methods are compiled here, whereas R's covreg is interpreted.",
    ),
    "claims": (
        "The paper's claims",
        "Each checkable statement of the paper, what this run found with its Monte Carlo error, "
        "and a verdict computed by the stated rule.",
    ),
    "beyond_summary": (
        "Targets beyond the paper",
        "Each measure with its Monte Carlo standard error. Loss ratios are LikelihoodForest's to "
        "CovRegRF's, averaged geometrically. 'Within error' means that the 95% interval spans the "
        "target.",
    ),
    "beyond_accuracy": (
        "LikelihoodForest against the paper's forest",
        "Geometric mean of the ratio of Stein's losses on the same data, with 95% intervals. "
        "Below the dashed line LikelihoodForest is the more accurate.",
    ),
    "beyond_thyroid": (
        "Held-out variances of thyroid hormones",
        "Each forest's mean estimate for a group's held-out subjects, and the group's own sample "
        "variance, on logarithmic axes.",
    ),
    "beyond_mean": (
        "The cost of a moving mean",
        "Mean Stein's loss on DGP3 without and with a nonlinear mean, with 95% intervals, on a "
        "logarithmic axis.",
    ),
    "beyond_tests": (
        "Level and power of the two partial tests",
        "Share of data sets rejected, with exact 95% intervals. The nulls are named for how the "
        "tested covariate depends on the controls, and should stay near the dashed line.",
    ),
    "beyond_regions": (
        "Coverage and size of 90% prediction regions",
        "Means with 95% intervals; the grey band is 88 to 92%. Heavy tails are t errors with five "
        "degrees of freedom.",
    ),
}
