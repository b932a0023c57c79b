import { Refusal } from './refusal.js'
import type { ServeSettings } from './serve-settings.js'
import { ServedTemplate } from './served-template.js'

/** The templates that clients have announced, by their hash. */
export class Registry {
  readonly #settings: ServeSettings
  readonly #templates = new Map<string, ServedTemplate>()

  constructor(settings: ServeSettings) {
    this.#settings = settings
  }

  /** Returns the URL of an empty database for the first caller to migrate. */
  async initialize(hash: string): Promise<string> {
    if (this.#templates.has(hash)) throw new Refusal(423, 'template is already initialized')
    const forget = (): boolean => this.#templates.get(hash) === template && this.#templates.delete(hash)
    const template: ServedTemplate = new ServedTemplate(this.#settings)
    this.#templates.set(hash, template)
    // If it fails, or its client never finalizes it, the hash is free for another try.
    template.built.catch(forget)
    return template.url()
  }

  find(hash: string): ServedTemplate {
    const template = this.#templates.get(hash)
    if (!template) throw new Refusal(404, 'template not found')
    return template
  }

  async discard(hash: string): Promise<void> {
    const template = this.find(hash)
    this.#templates.delete(hash)
    await template.discard()
  }

  async discardAll(): Promise<void> {
    await Promise.all([...this.#templates.keys()].map(hash => this.discard(hash)))
  }
}
