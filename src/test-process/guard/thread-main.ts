// A guarded worker thread starts here, with the path of its real script as the first argument.
import './preload.js'
import { Module } from 'node:module'

process.argv.splice(1, 1)
Module.runMain()
