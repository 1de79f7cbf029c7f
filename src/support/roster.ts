// A set for what joins and leaves with every request. V8's own `Set` keeps rebuilding its table then, and each old table
// keeps its members and the next table alive until a full collection. So once one table has reached the old heap, every
// later request follows it there, which made the gateway a sixth slower.

export interface Link<Item> {
  readonly item: Item;
  earlier: Link<Item> | undefined;
  later: Link<Item> | undefined;
}

/** It can be on one roster at a time, and only that roster touches its `link`. */
export interface Member<Item> {
  link: Link<Item> | undefined;
}

export class Roster<Item extends Member<Item>> {
  #first: Link<Item> | undefined;
  #last: Link<Item> | undefined;

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  has(item: Item): boolean {
    return item.link !== undefined;
  }

  add(item: Item): void {
    if (item.link) return;
    item.link = { item, earlier: this.#last, later: undefined };
    if (this.#last) this.#last.later = item.link;
    else this.#first = item.link;
    this.#last = item.link;
  }

  delete(item: Item): boolean {
    const { link } = item;
    if (!link) return false;
    if (link.earlier) link.earlier.later = link.later;
    else this.#first = link.later;
    if (link.later) link.later.earlier = link.earlier;
    else this.#last = link.earlier;
    // A dead link in the old heap must keep no other alive.
    item.link = link.earlier = link.later = undefined;
    return true;
  }

  /** A copy, in the order in which they joined. */
  members(): Item[] {
    const items: Item[] = [];
    for (let link = this.#first; link; link = link.later) items.push(link.item);
    return items;
  }
}
