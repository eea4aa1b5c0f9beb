"""One labelling from annotators and rules that disagree."""
