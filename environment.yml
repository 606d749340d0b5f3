# In a clone: conda env create && conda activate metadoe
name: metadoe
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anywidget>=0.9.13
  - cloudpickle>=3.0
  - formulaic>=1.1
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - narwhals>=2.0
  - numpy>=2.2.6
  - openpyxl>=3.1.2
  - pandas>=2.2.3
  - psutil>=5.9.8
  - scikit-learn>=1.6
  - scipy>=1.15.3
  - simpy>=4.1
  - statsmodels>=0.14.5
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - traitlets>=5.13
  - pip
  - pip:
      - pydoe>=1.8
      - .
