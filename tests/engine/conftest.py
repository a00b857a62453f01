from shorefield.engine import parallel

# Problems as small as the tests' lose a third of their time to threads that wait for each other.
# The tests in QGIS, those of the installed command, and one of the smoother keep the threads.
parallel._MOST_THREADS = 1
