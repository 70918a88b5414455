"""The paper's claims: whether a study can judge them, and the verdict on each."""
