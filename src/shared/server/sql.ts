import format from 'pg-format'

/** Always quoted: pg-format's `%I` leaves keywords that it does not know, such as `window`, bare. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

export function qualified({ schema, name }: { readonly schema: string; readonly name: string }): string {
  return `${identifier(schema)}.${identifier(name)}`
}

export function literal(text: string): string {
  return format.literal(text)
}

export function oidArray(oids: Iterable<number>): string {
  return `'{${[...oids].join(',')}}'::oid[]`
}
