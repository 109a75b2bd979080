path: null
year: null
sex: null
