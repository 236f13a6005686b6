"""The lemma's oracles: O_f finds the column of a row's entry, and O_H gives the entry."""
