"""The steps that restrict the second stage to decision rules, and so give upper bounds."""
