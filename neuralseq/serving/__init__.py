"""The HTTP service of `neuralseq serve`. It needs the extra `serve`.

`server` loads the models and runs uvicorn. `app` has the routes, whose JSON is described in `schema`. A
request passes the checks in `guards`, waits in a `batcher`, and is answered by `prediction`.
"""
