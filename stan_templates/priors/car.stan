{#- The intrinsic conditional autoregression (Paddock et al. 2011, equation 3.4, whose exponent
    lacks its minus sign). It says nothing of an island's mean, so the effects are centred on each
    island, and the islands' levels are parameters of their own. -#}
{% from "macros.stan" import edges, effect_from_raw, effects_type, normals, scaled, standard_normal %}

{% macro data(prior) %}
{% set stem = prior.stem %}
int<lower=1> {{ stem }}_I;  // islands: connected components of the graph of neighbours
array[{{ stem }}_S] int<lower=1, upper={{ stem }}_I> {{ stem }}_island;  // each element's island
array[{{ stem }}_S] int<lower=1> {{ stem }}_by_island;  // the elements, island by island
array[{{ stem }}_I + 1] int<lower=1> {{ stem }}_island_start;  // where each island starts in that order
vector<lower=0, upper=1>[{{ stem }}_S] {{ stem }}_alone;  // 1 for a lone element, whose effect is independent
{% if not prior.graph.chain %}
int<lower=0> {{ stem }}_E;  // pairs of neighbours
array[{{ stem }}_E] int<lower=1, upper={{ stem }}_S> {{ stem }}_from;  // first element of each pair
array[{{ stem }}_E] int<lower=1, upper={{ stem }}_S> {{ stem }}_to;  // second element
vector<lower=0>[{{ stem }}_E] {{ stem }}_closeness;  // the pair's weight
{% endif %}
{% if prior.levels.size %}
int<lower=1> {{ stem }}_F;  // free contrasts among the islands' levels
matrix[{{ stem }}_I, {{ stem }}_F] {{ stem }}_levels;  // from contrasts to levels that sum to zero
{% if prior.vector %}
vector<lower=0>[{{ stem }}_D] {{ stem }}_level_unit;  // the contrasts' units
{% endif %}
{% endif %}
{% endmacro %}

{% macro parameters(prior) %}
{{ normals(prior, "z", "S", "standardised steps from one element to the next" if prior.graph.chain else "standardised effects, before centring") }}
{% if prior.levels.size %}
{{ effects_type(prior, "F") }} {{ prior.stem }}_contrast;  // among island levels; flat prior
{% elif prior.island_scale %}
{{ normals(prior, "island_z", "I", "standardised levels of the islands") }}
{% endif %}
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% set stem = prior.stem %}
// Effects of the elements: an intrinsic conditional autoregression (CAR; Besag et al. 1991),
// centred on each island.{{ " Along a chain of neighbours it is a random walk." if prior.graph.chain }}
{% call(z) effect_from_raw(prior) %}
(centre_islands({{ "cumulative_sum(%s)" % z if prior.graph.chain else z }}, {{ stem }}_island,
{{ stem }}_by_island, {{ stem }}_island_start)
+ {{ stem }}_alone .* {{ z }})
{% endcall %}
{% if prior.levels.size %}
{{ stem }}_effect += ({{ stem }}_levels * {{ stem }}_contrast{{ " * diag_matrix(%s_level_unit)" % stem if prior.vector }})[{{ stem }}_island];
{% elif prior.island_scale %}
{{ stem }}_effect += ({{ scaled(prior.island_scale, stem ~ "_island_z") }})[{{ stem }}_island];  // the islands' levels
{% endif %}
{% endmacro %}

{% macro priors(prior) %}
{% set stem = prior.stem %}
{% if prior.island_scale %}
{{ standard_normal(prior, "island_z") }}
{% endif %}
{% if prior.graph.chain %}
{{ standard_normal(prior, "z") }}
{% else %}
{% set z = stem ~ ("_z[:, d]" if prior.vector else "_z") %}
{% set d = ", d" if prior.vector else "" %}
{{ "for (d in 1:%s_D) {" % stem if prior.vector }}
// The CAR's density penalises the squared differences between neighbours
target += -0.5 * dot_product({{ stem }}_closeness,
square({{ stem }}_z[{{ stem }}_from{{ d }}] - {{ stem }}_z[{{ stem }}_to{{ d }}]));
// Centring removes the islands' means, so any proper prior on them will do
target += -0.5 * dot_self(island_means({{ z }}, {{ stem }}_by_island,
{{ stem }}_island_start)[{{ stem }}_island]);
{{ "}" if prior.vector }}
{% endif %}
{% endmacro %}

{% macro plain_data(prior) %}
{% set stem = prior.stem %}
{{ edges(stem) | trim }}
{% if not prior.graph.chain %}
vector<lower=0>[{{ stem }}_E] {{ stem }}_closeness;  // the pair's weight
{% endif %}
int<lower=1> {{ stem }}_I;  // islands: connected components of the graph of neighbours
array[{{ stem }}_S] int<lower=1, upper={{ stem }}_I> {{ stem }}_island;  // each element's island
matrix[{{ stem }}_I, {{ stem }}_S] {{ stem }}_averaging;  // takes each island's mean
{% if prior.alone.any() %}
vector<lower=0, upper=1>[{{ stem }}_S] {{ stem }}_alone;  // 1 for a lone element, whose effect is independent
{% endif %}
{% if prior.levels.size %}
int<lower=1> {{ stem }}_F;  // free contrasts among the islands' levels
matrix[{{ stem }}_I, {{ stem }}_F] {{ stem }}_to_levels;  // to levels that sum to zero
{% endif %}
{% endmacro %}

{% macro plain_parameters(prior) %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_z;  // standardised effects, before centring
{% if prior.levels.size %}
{{ effects_type(prior, "F") }} {{ prior.stem }}_level;  // contrasts among the islands, with a flat prior
{% elif prior.island_scale %}
{{ effects_type(prior, "I") }} {{ prior.stem }}_island_z;  // standardised levels of the islands
{% endif %}
{% endmacro %}

{% macro plain_transformed(prior) %}
{% set stem = prior.stem %}
{% set centred = "%s_z - %s_centre[%s_island]" % (stem, stem, stem) %}
{% if prior.alone.any() %}
{% set centred = centred ~ (" + diag_pre_multiply(%s_alone, %s_z)" if prior.vector else " + %s_alone .* %s_z") % (stem, stem) %}
{% endif %}
// Effects of the elements, centred on each island{{ " and then given its level" if prior.levels.size or prior.island_scale }}
{{ effects_type(prior, "I") }} {{ stem }}_centre = {{ stem }}_averaging * {{ stem }}_z;
{{ effects_type(prior, "S") }} {{ stem }}_effect = {{ scaled(prior.scale, "(%s)" % centred) }};
{% if prior.levels.size %}
{{ stem }}_effect += ({{ stem }}_to_levels * {{ stem }}_level)[{{ stem }}_island];
{% elif prior.island_scale %}
{{ stem }}_effect += {{ scaled(prior.island_scale, "%s_island_z[%s_island]" % (stem, stem)) }};
{% endif %}
{% endmacro %}

{% macro plain_priors(prior) %}
{% set stem, column = prior.stem, ", d" if prior.vector else "" %}
// Neighbours are alike: an intrinsic conditional autoregression (Besag et al. 1991)
{{ "for (d in 1:%s_D) {" % stem if prior.vector }}
{{ stem }}_z[{{ stem }}_from{{ column }}] - {{ stem }}_z[{{ stem }}_to{{ column }}] ~ normal(0, {{ 1 if prior.graph.chain else "inv_sqrt(%s_closeness)" % stem }});
{{ "}" if prior.vector }}
{{ standard_normal(prior, "centre") }}  // centring removes these, so any prior will do
{{ standard_normal(prior, "island_z") if prior.island_scale }}
{% endmacro %}
