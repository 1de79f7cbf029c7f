// Reads a file that a person wrote in YAML or JSON. Every complaint names the line at fault.

import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  type Pair,
  parseDocument,
  type Scalar,
  visit,
} from "yaml";
import type * as z from "zod";
import { invalid, messageOf, type TaperError } from "../support/errors.js";
import { firstComplaint } from "../support/schema.js";
import { decodeText, printable, withoutSecrets } from "../support/text.js";
import type { RawValue } from "./values.js";

/** The names of fields and the indexes of items, from the top of a document. */
export type FieldPath = readonly PropertyKey[];

export type Guess = "a number" | "true or false";

export interface WrittenDocument {
  /** Plain data. Null for a file with nothing in it. */
  readonly value: unknown;
  /** The line of the field or item at `path`, or of the nearest one above it that is there. */
  lineOf(path: FieldPath): number;
  /** What YAML took the value at `path` for, or one in the list there, if it has no quotes or tag and is not text. */
  guessAt(path: FieldPath): Guess | undefined;
  /** `message` with its line. One that asks for a string also says why YAML did not give one. */
  complaintAt(path: FieldPath, message: string): TaperError;
  validate<Schema extends z.ZodType>(schema: Schema): z.output<Schema>;
}

const PLAINER_MESSAGES: Readonly<Record<string, string>> = {
  MULTIPLE_DOCS: "a second document starts here, and a file may have only one",
  TAB_AS_INDENT: "it is indented with a tab, and YAML needs spaces",
};

/** What comes along with text that is copied from a page. The parser's own message would not name it. */
const PASTED: readonly (readonly [RegExp, string])[] = [
  [/\u00a0/, "; the line has a no-break space, so type a plain one in its place"],
  [/^```/, "; remove the lines of backticks, which are Markdown"],
];

/** Text in YAML 1.2, and true or false in YAML 1.1, which many editors and tools still follow. */
const OLD_BOOLEAN = /^(yes|no|on|off)$/i;
/** Enough for each user of a large file to share an anchor, and too few for nested aliases to fill memory. */
const MOST_ALIASED = 100_000;

/** Gives the node that an alias stands for, and any other node as it is. */
type Follow = (node: unknown) => unknown;

/** The field of this name in a map, or in one that is merged into it with `<<`. */
function fieldOf(node: unknown, name: PropertyKey, follow: Follow): Pair | undefined {
  if (!isMap(node)) return undefined;
  const named = (text: PropertyKey): Pair | undefined =>
    node.items.find(({ key }) => isScalar(key) && key.source === text);
  const merged = follow(named("<<")?.value);
  const sources = isSeq(merged) ? merged.items : [merged];
  return named(name) ?? sources.map((source) => fieldOf(follow(source), name, follow)).find(Boolean);
}

/** The node at `path`, if there is one, and the offset of the nearest field or item on the way there. */
function locate(document: Document, path: FieldPath, follow: Follow): { node: unknown; offset: number } {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    const pair = fieldOf(node, step, follow);
    const item = isSeq(node) ? node.items[Number(step)] : undefined;
    offset = ((pair?.key ?? item) as Node | undefined)?.range?.[0] ?? offset;
    node = follow(pair?.value ?? item);
  }
  return { node, offset };
}

/** A value with neither quotes nor a tag, whose type YAML guesses from its looks. */
function isBare(node: unknown): node is Scalar {
  return isScalar(node) && node.type === "PLAIN" && node.tag === undefined;
}

/** Refuses what the parser lets pass, and notes what each alias stands for. */
function checkNodes(document: Document, faultAt: (offset: number, message: string) => TaperError): Follow {
  const anchors = new Map<string, Node>();
  const targets = new Map<unknown, Node>();
  const fault = (node: Node, message: string): TaperError => faultAt(node.range?.[0] ?? 0, message);
  visit(document, {
    Node(place, node, ancestors) {
      if (node.anchor) anchors.set(node.anchor, node);
      if (isAlias(node)) {
        const anchored = anchors.get(node.source);
        if (!anchored) throw fault(node, "a value that starts with * must be in quotes");
        if (ancestors.includes(anchored)) throw fault(node, "an alias must not be inside its own anchor");
        targets.set(node, anchored);
      }
      if (isMap(node)) {
        // The parser's own check takes quadratic time.
        const names = new Set<unknown>();
        const repeat = node.items.find(
          ({ key }) => isScalar(key) && names.size === names.add(key.value).size,
        );
        if (repeat) throw fault(repeat.key as Node, "this field is given twice");
      }
      if (place !== "key" && isBare(node) && OLD_BOOLEAN.test(String(node.value)))
        throw fault(
          node,
          `YAML tools differ on whether ${node.value} is text; write true or false, or put it in quotes`,
        );
    },
  });
  return (node) => targets.get(node) ?? node;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** JSON is YAML too, so one parser reads both. Bytes may be UTF-8 or UTF-16. */
export function readYaml(source: RawValue): WrittenDocument {
  const text = (typeof source === "string" ? source : decodeText(source)).replace(/\r\n?/g, "\n");
  const lineCounter = new LineCounter();
  // A pretty error would quote the line, which may hold a secret.
  const document = parseDocument(text, {
    lineCounter,
    prettyErrors: false,
    merge: true,
    stringKeys: true,
    uniqueKeys: false,
  });
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line);
  const faultAt = (offset: number, message: string): TaperError => {
    const line = lineAt(offset);
    const hint = PASTED.find(([sign]) => sign.test(text.split("\n", line).at(-1) ?? ""))?.[1] ?? "";
    return invalid(`line ${line}: ${printable(withoutSecrets(message))}${hint}`);
  };

  // YAML would take such a line for a value, or for the start of a field's name.
  const slashes = /^[ \t]*\/\/ /m.exec(text);
  if (slashes) throw faultAt(slashes.index, "a comment starts with #");
  // A warning is about something that the parser passed over, such as an unknown tag.
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) throw faultAt(fault.pos[0], PLAINER_MESSAGES[fault.code] ?? fault.message);
  const follow = checkNodes(document, faultAt);
  const offsetOf = (path: FieldPath): number => locate(document, path, follow).offset;
  // In JSON, a type is always meant.
  const guesses = !isJson(text);
  const guessAt = (path: FieldPath): Guess | undefined => {
    const { node } = locate(document, path, follow);
    const bare = guesses ? (isSeq(node) ? node.items.map(follow) : [node]).filter(isBare) : [];
    if (bare.some(({ value }) => typeof value === "number")) return "a number";
    return bare.some(({ value }) => typeof value === "boolean") ? "true or false" : undefined;
  };
  const complaintAt = (path: FieldPath, message: string): TaperError => {
    const guess = /\bstring/.test(message) && guessAt(path);
    return faultAt(
      offsetOf(path),
      guess ? `${message}; YAML reads it as ${guess}, so put it in quotes` : message,
    );
  };
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: MOST_ALIASED });
  } catch (error) {
    throw invalid(messageOf(error));
  }

  return {
    value,
    lineOf: (path) => lineAt(offsetOf(path)),
    guessAt,
    complaintAt,
    validate(schema) {
      const result = schema.safeParse(value);
      if (result.success) return result.data;
      const { path, message } = firstComplaint(result.error);
      throw complaintAt(path, message);
    },
  };
}
