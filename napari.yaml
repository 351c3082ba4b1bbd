name: zclust
display_name: zclust
