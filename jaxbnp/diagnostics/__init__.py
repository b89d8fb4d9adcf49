"""Did the chains converge, and does the model fit?"""
