"""Sources and fields: values, what their components mean, evaluation and integrals."""
