// Prints how much the heap grows while parsed rules are held, and what `sizeOf` makes of them.
// It runs with --expose-gc in a process of its own, where no other work has filled a cache or left garbage.

import { text } from "node:stream/consumers";
import { parseRule } from "../../dist/access/rules/rule.js";
import { sizeOf } from "../../dist/support/cache.js";

const { rules, padTo = 0 } = JSON.parse(await text(process.stdin));
const padded = (list) => list.map((entry) => entry.padEnd(padTo));

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const before = heapUsed();
const held = rules.map(({ allow = [], deny = [] }) =>
  parseRule({ allow: padded(allow), deny: padded(deny) }),
);
const bytes = heapUsed() - before;
// `rules` is used again, so that freeing it cannot hide any of the growth.
const estimate = rules.reduce((sum, _, at) => sum + sizeOf(held[at]), 0);
console.log(JSON.stringify({ bytes, estimate }));
