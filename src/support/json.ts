import { invalid } from "./errors.js";
import { quote } from "./text.js";

const SLIPS: readonly (readonly [RegExp, string])[] = [
  [/^\s*$/, "it is empty"],
  [/[\u2018-\u201f]/, "it has curly quotes, and JSON needs straight ones"],
  [/^[ \t]{0,80}(\/\/|\/\*|#|```)/m, "it has a comment or a code fence"],
  [/,\s{0,80}[\]}]/, "it has a comma before a closing bracket"],
  [/^\w+=/, "it is a form"],
];

const BACKSLASH = 0x5c;

/** The index of the quote that closes the string that opens at `start`, or past the end if none does. */
function endOfString(json: string, start: number): number {
  for (let end = json.indexOf('"', start + 1); end >= 0; end = json.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (json.charCodeAt(end - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return json.length;
}

/** Comes before JSON.parse, which is slow to build a great many values, whether side by side or nested. */
function assertFewValues(text: string, most: number): void {
  let [commas, containers] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = endOfString(text, at);
    else if (character === ",") commas++;
    else if (character === "[" || character === "{") containers++;
    if (commas > most || containers > most) throw invalid(`has more than ${most} values`);
  }
}

/** Walks valid JSON for what JSON.parse lets pass: it keeps the last of two `extraDeny`, and drops the other. */
function assertNoRepeatedField(json: string): void {
  const openObjects: Set<string>[] = [];
  let [start, end] = [0, 0];
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') {
      start = at;
      at = end = endOfString(json, at);
    } else if (character === "{") openObjects.push(new Set());
    else if (character === "}") openObjects.pop();
    else if (character === ":") {
      const written = json.slice(start + 1, end);
      const name: string = written.includes("\\") ? JSON.parse(`"${written}"`) : written;
      const seen = openObjects.at(-1);
      if (seen?.has(name)) throw invalid(`the field ${quote(name)} is given twice`);
      seen?.add(name);
    }
  }
}

/** `mostValues` bounds the work of parsing, and of whatever validates the result. */
export function parseJson(text: string, mostValues = Number.POSITIVE_INFINITY): unknown {
  if (text.length > mostValues) assertFewValues(text, mostValues);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the input, which may hold a password.
    const position = /at position \d+/.exec(String(error))?.[0];
    const hint = SLIPS.find(([sign]) => sign.test(text))?.[1];
    throw invalid(`not valid JSON${position ? ` ${position}` : ""}${hint ? `; ${hint}` : ""}`);
  }
  assertNoRepeatedField(text);
  return value;
}
