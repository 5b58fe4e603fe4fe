{% macro data(term) %}
// A pattern-mixture model (Little 1995). The last fixed effects say how each pattern of dropout
// departs from the commonest one.
int<lower=2> patterns;  // patterns
array[arms] vector<lower=0>[patterns] pattern_count;  // subjects of each arm in each pattern
real<lower=0> pattern_prior;  // Dirichlet prior
{% endmacro %}

{% macro generated_quantities(term) %}
array[arms] vector[patterns] pattern_share;  // conjugate posterior of the patterns' probabilities
for (a in 1:arms) {
pattern_share[a] = dirichlet_rng(pattern_count[a] + pattern_prior);
}
{% endmacro %}

{% macro plain_data(term) %}
int<lower=2> patterns;  // of dropout; their departures are among the fixed effects
array[arms] vector<lower=0>[patterns] pattern_count;  // subjects of each arm in each pattern
{% endmacro %}

{% macro plain_generated(term) %}
{{ generated_quantities(term) | replace("pattern_prior", term.prior.values[0] | number) }}
{% endmacro %}
