"""The steps of `forecast`, whose model is in `models/lexis.py`.

    grid -> table -> likelihood and priors -> posterior -> projection -> counts
                                                        -> history

The lots' effects are eliminated, so that every matrix here is small, or has one row to a lot.
"""
