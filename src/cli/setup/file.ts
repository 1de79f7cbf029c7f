import { type Setup, setupIn } from "../../tools/setup/file.js";
import { nameOfFile, readWritten } from "../input.js";

/** "-" is standard input. */
export async function readSetup(file: string): Promise<Setup> {
  return setupIn(await readWritten(file, (document) => document), nameOfFile(file));
}
