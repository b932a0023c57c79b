export default {
  import: ['recipes/cucumber/database.js', 'recipes/cucumber/application-steps.js'],
  paths: ['recipes/cucumber/*.feature'],
}
