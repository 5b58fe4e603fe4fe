{% from "macros.stan" import effect_from_raw, effects_type, scaled, standard_normal %}

{% macro data(f) %}
{% set t = f.stem %}
int<lower=1> {{ t }}_I;  // islands: connected sets of elements
array[{{ t }}_S] int<lower=1, upper={{ t }}_I> {{ t }}_island;  // each element's island
array[{{ t }}_S] int<lower=1> {{ t }}_by_island;  // the elements, island by island
array[{{ t }}_I + 1] int<lower=1> {{ t }}_island_start;  // where each island starts in that order
vector<lower=0, upper=1>[{{ t }}_S] {{ t }}_alone;  // 1 for a lone element, whose effect is independent
{% if not f.graph.chain %}
int<lower=0> {{ t }}_E;  // pairs of neighbours
array[{{ t }}_E] int<lower=1, upper={{ t }}_S> {{ t }}_from;  // one of each pair
array[{{ t }}_E] int<lower=1, upper={{ t }}_S> {{ t }}_to;  // the other
vector<lower=0>[{{ t }}_E] {{ t }}_closeness;  // the pair's weight
{% endif %}
{% if f.levels.size %}
int<lower=1> {{ t }}_F;  // free contrasts among the islands' levels
matrix[{{ t }}_I, {{ t }}_F] {{ t }}_levels;  // from contrasts to levels that sum to zero
{% if f.vector %}
vector<lower=0>[{{ t }}_D] {{ t }}_level_unit;  // the contrasts' units
{% endif %}
{% endif %}
{% endmacro %}

{% macro parameters(f) %}
{{ effects_type(f, "S") }} {{ f.stem }}_z;  // {{ "standardised steps from one element to the next" if f.graph.chain else "standardised effects, before centring" }}
{% if f.levels.size %}
{{ effects_type(f, "F") }} {{ f.stem }}_contrast;  // among island levels; flat prior
{% elif f.island_scale %}
{{ effects_type(f, "I") }} {{ f.stem }}_island_z;  // standardised levels of the islands
{% endif %}
{% endmacro %}

{% macro transformed_parameters(f) %}
{% set t = f.stem %}
// Effects of the elements: an intrinsic CAR{{ ", which along a chain of neighbours is a random walk" if f.graph.chain }}
{% call(z) effect_from_raw(f) %}
(centre_islands({{ "cumulative_sum(%s)" % z if f.graph.chain else z }}, {{ t }}_island,
{{ t }}_by_island, {{ t }}_island_start)
+ {{ t }}_alone .* {{ z }})
{% endcall %}
{% if f.levels.size %}
{{ t }}_effect += ({{ t }}_levels * {{ t }}_contrast{{ " * diag_matrix(%s_level_unit)" % t if f.vector }})[{{ t }}_island];
{% elif f.island_scale %}
{{ t }}_effect += ({{ scaled(f.island_scale, t ~ "_island_z") }})[{{ t }}_island];  // levels
{% endif %}
{% endmacro %}

{% macro priors(f) %}
{% set t = f.stem %}
{% if f.island_scale %}
{{ standard_normal(f, "island_z") }}
{% endif %}
{% if f.graph.chain %}
{{ standard_normal(f, "z") }}
{% else %}
{% set z = t ~ ("_z[:, d]" if f.vector else "_z") %}
{% set d = ", d" if f.vector else "" %}
{{ "for (d in 1:%s_D) {" % t if f.vector }}
target += -0.5 * dot_product({{ t }}_closeness,
square({{ t }}_z[{{ t }}_from{{ d }}] - {{ t }}_z[{{ t }}_to{{ d }}]));
// Centring removes the islands' means, so any proper prior on them will do
target += -0.5 * dot_self(island_means({{ z }}, {{ t }}_by_island,
{{ t }}_island_start)[{{ t }}_island]);
{{ "}" if f.vector }}
{% endif %}
{% endmacro %}
