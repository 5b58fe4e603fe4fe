"""Generated trials: a search for designs on which stanmm reports a wrong effect in silence.

`choices` lists what can differ between trials and covers every pair of choices. `world` simulates
each trial's potential outcomes and finds the true effect from them, with no code of stanmm's.
`analysis` writes the model that a statistician would write, and `verdict` judges its result.
"""
