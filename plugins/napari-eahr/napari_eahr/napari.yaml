name: napari-eahr
display_name: EAHR
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-eahr.widget
      title: Deblur
      python_name: napari_eahr.widget:DeblurWidget
    - id: napari-eahr.sample
      title: Defocused cameraman
      python_name: napari_eahr.sample:defocused
  widgets:
    - command: napari-eahr.widget
      display_name: Deblur
  sample_data:
    - command: napari-eahr.sample
      key: defocused
      display_name: Defocused cameraman (disk, radius 4)
