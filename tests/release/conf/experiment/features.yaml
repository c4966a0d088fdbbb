# @package _global_
# Table 3 of Furui et al. (2024).
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.use: "[var],[toc],[apen],[var,toc,apen],[smm],[smm,var],[smm,toc],[smm,apen],[smm,var,toc,apen]"
