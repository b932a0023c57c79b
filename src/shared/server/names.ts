/** How the name of every database and schema of ours begins. Nothing with another name is ever dropped. */
export const PREFIX = 'pgtest_'
/** How the name of every new database ends, because many applications refuse to run tests on any other. */
export const SUFFIX = '_test'
/** The `application_name` of the connections that we make for ourselves. */
export const OUR_APPLICATION = 'pgtest'
/** A tool may well visit these, to create a role or a database. */
export const MAINTENANCE_DATABASES = ['postgres', 'template1']

/** Schemas have no suffix, and nor have the databases of versions up to 0.3. The longest name is about 50 bytes. */
const OUR_NAME = /^pgtest_([0-9a-f]{16}|template_[0-9a-f]{24}(_\d+)?)(_test)?$/

/** Whether this is a name that we generate. The prefix alone does not tell: a developer may have a `pgtest_dev`. */
export function isOurName(name = ''): boolean {
  return OUR_NAME.test(name)
}

/** Whether a login is to one of our databases, is confined to one of our schemas, or is made by ourselves. */
export function isOurLogin({ database, user, application_name }: Readonly<Record<string, string>>): boolean {
  return isOurName(database || user) || isOurName(application_name) || application_name === OUR_APPLICATION
}
