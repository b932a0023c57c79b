import './one.mjs'
