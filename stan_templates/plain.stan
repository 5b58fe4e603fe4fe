{#- The plain program's skeleton. Each component fills a section by defining a macro of that name. -#}
// The {{ design.family.name }} model in plain form, written by stanmm.
// plain.json has its data.
// To fit it, edited or not: stanmm fit SPEC --stan FILE.
@@functions
data {
@@shared
{{ sections("plain_data", gap=False) }}
}
parameters {
{{ sections("plain_parameters", gap=False) }}
}
transformed parameters {
{{ sections("plain_transformed", gap=False) }}
}
model {
{{ sections("plain_priors", gap=False) }}

{{ section(design.likelihood, "plain_likelihood") }}
}
generated quantities {
{{ sections("plain_generated", gap=False) }}
}
