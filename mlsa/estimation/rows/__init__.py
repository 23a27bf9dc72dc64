"""Measures of a finite set of scenarios: a table's rows, or a pool that stands for normals.

fit a proxy → rank the rows by it → sample in passes → a posterior of every row's loss → readings
"""
