import { invalid } from "./errors.js";
import { quote } from "./text.js";

const STRING_OR_BRACE = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g;

/** JSON.parse keeps the last of two fields with one name, which would silently drop an `extraDeny`. */
function refuseRepeatedFields(json: string): void {
  const openObjects: Set<string>[] = [];
  for (const [token, string, colon] of json.matchAll(STRING_OR_BRACE)) {
    if (token === "{") openObjects.push(new Set());
    else if (token === "}") openObjects.pop();
    else if (string && colon) {
      const name: string = JSON.parse(string);
      const seen = openObjects.at(-1);
      if (seen?.has(name)) throw invalid(`the field ${quote(name)} is given twice`);
      seen?.add(name);
    }
  }
}

export function parseJson(text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the input, which may hold a password.
    const position = /at position \d+/.exec(String(error))?.[0];
    const hint = /[\u2018-\u201f]/.test(text) ? "; it has curly quotes, and JSON needs straight ones" : "";
    throw invalid(`not valid JSON${position ? ` ${position}` : ""}${hint}`);
  }
  refuseRepeatedFields(text);
  return value;
}
