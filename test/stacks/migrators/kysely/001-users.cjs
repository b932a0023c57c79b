exports.up = db => db.schema.createTable('users').addColumn('id', 'serial').execute()
