# No encoder: the embedders' vectors go directly to the heads.
name: none
