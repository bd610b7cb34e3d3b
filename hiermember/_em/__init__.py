"""The EM pipeline of Sarro et al. (2014)."""
