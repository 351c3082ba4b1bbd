name: zclust
display_name: zclust
categories: [Segmentation, Measurement, IO]
contributions:
  commands:
    - id: zclust.workbench
      title: Cluster the pixels of a movie by their time courses
      python_name: zclust.plugin.widgets.panel:Workbench
    - id: zclust.read
      title: Open a recording lazily, or a zclust result
      python_name: zclust.plugin.contributions:get_reader
    - id: zclust.write
      title: Save a zclust result
      python_name: zclust.plugin.contributions:write
    - id: zclust.sample
      title: Open the simulated zebrafish recording
      python_name: zclust.plugin.contributions:sample
    - id: zclust.sample_truth
      title: Open the true assemblies of the simulated recording
      python_name: zclust.plugin.contributions:sample_truth
  widgets:
    - command: zclust.workbench
      display_name: Workbench
  readers:
    - command: zclust.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.stk", "*.h5", "*.hdf5", "*.hdf", "*.nwb",
        "*.mat", "*.npy", "*.mmap", "*.bin", "*.raw", "*.zarr", "*.nd2", "*.czi", "*.lsm", "*.lif",
        "*.oib", "*.oif", "*.avi", "*.mp4", "*.isxd", "*.sbx", "*.oir", "*.zclust"]
  writers:
    - command: zclust.write
      display_name: result, report, ImageJ ROIs, cluster table or calibrated labels
      layer_types: ["labels+", "image*", "shapes*", "points*"]
      filename_extensions: [".zclust", ".html", ".zip", ".csv", ".tif"]
  sample_data:
    - command: zclust.sample
      key: simulated_zebrafish
      display_name: Simulated zebrafish brain
    - command: zclust.sample_truth
      key: simulated_zebrafish_labels
      display_name: True assemblies of the simulated brain
