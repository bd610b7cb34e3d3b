"""The report's style sheet."""

CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 1320px; margin: 0 auto; padding: 1em 1.5em 4em; overflow-wrap: break-word }
h1 { font-size: 1.6em; margin: .5em 0 }
h2 { font-size: 1.25em; margin: 1.8em 0 .4em; border-bottom: 1px solid #ccc }
p, li { max-width: 58em }
ul { margin: .3em 0; padding-left: 1.2em }
.doubt { background: #A84400; color: #fff; border-radius: .2em; padding: .15em .5em;
         font-size: .7em; vertical-align: middle; white-space: nowrap }
.failed { color: #A84400 }
.misfit { border-left: 4px solid #A84400; padding-left: .7em }
section, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5em 0 }
th, td { padding: .15em 1.4em .15em 0; text-align: right; vertical-align: top }
thead { border-bottom: 1px solid #ccc }
summary { cursor: pointer; margin: .5em 0 }
.gallery { display: grid; gap: 1.2em .6em; margin: 1em 0 }
.large { grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr)) }
.small { grid-template-columns: repeat(auto-fill, minmax(min(250px, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid }
figcaption { font-size: .9em; text-align: center; padding: 0 1em }
img { display: block; width: 100%; height: auto }
"""
