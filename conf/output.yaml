out: null  # the folder to write in; null is a new one under outputs/
overwrite: false  # write into an out that is not empty
imports: []  # modules to import first, from the working folder too, for what they register
