"""Online Bayes linear regression and Gaussian processes."""
