"""Models, random streams, vector maths and the nested sampler."""
