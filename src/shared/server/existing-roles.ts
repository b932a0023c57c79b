/** The second form is the error of one of two sessions that create a role at the same moment. */
const ALREADY_EXISTS = /role \\?"(.+?)\\?" already exists|Key \(rolname\)=\((.+?)\) already exists/g

/** The roles that a migration could not create because they exist. Only text is read, so that it serves any tool. */
export function existingRolesIn(text: string): string[] {
  return [...new Set([...text.matchAll(ALREADY_EXISTS)].map(([, name, key]) => (name ?? key) as string))]
}
