"""Where guarantees come from: whole `restrictions`, `generated` policies, and `proofs`.

Each hands its plans to `offers`, which lets one become the answer only past the `referee`.
"""
