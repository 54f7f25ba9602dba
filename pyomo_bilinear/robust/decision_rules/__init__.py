"""Second stages that follow a rule, each of which is a guarantee.

LP-AR, and EG, AFF and the static rule in `affine`, are written out and solved `whole`. A large
affine policy is `generated` a row and a slope at a time.
"""
