// Files that hold secrets: mode 0600 from their first byte, and never seen half written.

import {
  chownSync,
  closeSync,
  fsyncSync,
  linkSync,
  lstatSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { newId } from "../../../support/bytes.js";
import { invalid } from "../../../support/errors.js";

export function hasCode(error: unknown, code: string): boolean {
  return (error as NodeJS.ErrnoException | undefined)?.code === code;
}

export function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** A failure is `complaint` with the error's code. Node's own message would quote `path`, which may be a misplaced secret. */
export function readSecretFile(path: string, complaint: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalid(`${complaint} (${(error as NodeJS.ErrnoException).code})`);
  }
}

/** Writes `content` to a temporary file beside `path`, which `publish` then puts in place in one step. */
function viaDraft(path: string, content: string, publish: (draft: string) => void): void {
  const draft = join(dirname(path), `.${newId()}.draft`);
  const fd = openSync(draft, "wx", 0o600);
  try {
    writeFileSync(fd, content);
    fsyncSync(fd);
    publish(draft);
  } finally {
    closeSync(fd);
    rmSync(draft, { force: true });
  }
}

/** Root keeps the owner of `ownedLike`, so that a rotation under sudo leaves files that the service can read. */
export function replaceSecretFile(path: string, content: string, ownedLike?: string): void {
  viaDraft(path, content, (draft) => {
    const owner = ownedLike !== undefined && process.getuid?.() === 0 && statSync(ownedLike);
    if (owner) chownSync(draft, owner.uid, owner.gid);
    renameSync(draft, path);
  });
}

/** Leaves a file that is already there, so that processes that start together agree on one. */
export function createSecretFile(path: string, content: string): boolean {
  try {
    viaDraft(path, content, (draft) => linkSync(draft, path));
    return true;
  } catch (error) {
    if (hasCode(error, "EEXIST")) return false;
    throw error;
  }
}

/** Throws now what writing `path` would throw later. */
export function assertWritable(path: string): void {
  // Renaming over a device or a link, such as /dev/stdout, would replace it.
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false)
    throw new Error("is not a regular file");
  viaDraft(path, "", () => {});
}
