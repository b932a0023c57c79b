exports.Users1700000000000 = class Users1700000000000 {
  up(runner) {
    return runner.query('CREATE TABLE users (id serial)')
  }
}
