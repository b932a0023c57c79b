const { Supervisor, sqlMigrations } = require('pgtest-supervisor')

exports.supervisor = new Supervisor({ migrator: sqlMigrations('migrations') })
