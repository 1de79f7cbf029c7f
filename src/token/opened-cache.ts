import { LRUCache } from "lru-cache";
import { detached } from "../support/text.js";
import type { Token } from "./claims.js";

const TAG_LENGTH = 22;

/** Some bits of the tag, which is random. */
function markOf(text: string): number {
  let mark = 0;
  for (let at = text.length - 8; at < text.length; at++)
    mark = (Math.imul(mark, 67) + text.charCodeAt(at)) & 0x3fffffff;
  return mark;
}

/**
 * Opened tokens, with their parsed rules. A token gets in on its second use, so that one-off tokens evict nothing.
 * Entries are found by a seeded hash of the 128-bit tag, so no text is compared with one that lacks the whole tag.
 */
export class OpenedCache {
  readonly #byTag = new LRUCache<string, { text: string; token: Token }>({ max: 10_000, maxSize: 4_000_000 });
  readonly #glimpsed = new Uint32Array(16_384);

  get(text: string): Token | undefined {
    const entry = this.#byTag.get(text.slice(-TAG_LENGTH));
    return entry?.text === text ? entry.token : undefined;
  }

  offer(text: string, token: Token, size: number): void {
    const mark = markOf(text);
    const slot = mark % this.#glimpsed.length;
    if (this.#glimpsed[slot] !== mark) {
      this.#glimpsed[slot] = mark;
      return;
    }
    const own = detached(text);
    this.#byTag.set(own.slice(-TAG_LENGTH), { text: own, token }, { size });
  }
}
