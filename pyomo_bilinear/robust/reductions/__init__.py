"""Problems that are answered by solving another two-stage problem over the same scenarios."""
