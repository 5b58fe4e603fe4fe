"""The works that a methods paragraph can cite, under the words that cite them."""

REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948-955.",
    "Besag et al. 1991": "Besag J, York J, Molli\u00e9 A (1991). Bayesian image restoration, "
    "with two applications in spatial statistics. Annals of the Institute of Statistical "
    "Mathematics 43, 1-20.",
    "Carpenter et al. 2013": "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal "
    "trials with protocol deviation: a framework for relevant, accessible assumptions, and "
    "inference via multiple imputation. Journal of Biopharmaceutical Statistics 23, 1352-1371.",
    "Carpenter et al. 2017": "Carpenter B, Gelman A, Hoffman MD, et al. (2017). Stan: a "
    "probabilistic programming language. Journal of Statistical Software 76(1).",
    "Ghosh and Albert 2007": "Ghosh P, Albert PS (2007). Bayesian analysis for longitudinal "
    "semicontinuous data. Manuscript.",
    "Huh 2012": "Huh D (2012). Developing a Bayesian statistical approach to behavioral "
    "intervention trials. Dissertation, University of Washington.",
    "Ishwaran and James 2001": "Ishwaran H, James LF (2001). Gibbs sampling methods for "
    "stick-breaking priors. Journal of the American Statistical Association 96, 161-173.",
    "Paddock et al. 2011": "Paddock SM, Hunter SB, Watkins KE, McCaffrey DF (2011). Analysis of "
    "rolling group therapy data using conditionally autoregressive priors. Annals of Applied "
    "Statistics 5, 605-627.",
    "Rubin 1981": "Rubin DB (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Savitsky and Paddock 2013": "Savitsky TD, Paddock SM (2013). Bayesian nonparametric "
    "hierarchical modeling for multiple membership data in grouped attendance interventions. "
    "Annals of Applied Statistics 7, 1074-1094.",
    "Schmidli et al. 2014": "Schmidli H, Gsteiger S, Roychoudhury S, O'Hagan A, Spiegelhalter D, "
    "Neuenschwander B (2014). Robust meta-analytic-predictive priors in clinical trials with "
    "historical control information. Biometrics 70.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, B\u00fcrkner P-C (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis 16, 667-718.",
}
