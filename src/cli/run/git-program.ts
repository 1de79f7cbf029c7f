// Asks the git that the command will run what its settings are, and where it would send a URL.

import { type SpawnSyncReturns, spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { invalid } from "../../support/errors.js";
import type { Direction } from "./git-urls.js";

export type Setting = readonly [key: string, value: string];

export interface FoundSetting {
  /** With its first and last parts in lower case. */
  readonly key: string;
  readonly value: string;
  /** Undefined if it comes from the environment. */
  readonly file: string | undefined;
  /** False if it is in a file that git includes only in other repositories. */
  readonly appliesHere: boolean;
}

/** A PAT is written as the password in a URL, or as its user. */
export function withoutLogins(text: string): string {
  return text.replace(/(:\/\/)?[^\s/]*@/g, "$1***@");
}

export function writeSettings(file: string, settings: readonly Setting[]): string {
  const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  const lines = settings.map(([key, value]) => {
    const [, section, subsection, name] = /^([^.]+)\.(?:(.*)\.)?([^.]+)$/s.exec(key) ?? [];
    return `[${section}${subsection === undefined ? "" : ` ${quoted(subsection)}`}] ${name} = ${quoted(value)}\n`;
  });
  writeFileSync(file, lines.join(""), { mode: 0o600 });
  return file;
}

export class GitProgram {
  readonly #env: NodeJS.ProcessEnv;

  constructor(env: NodeJS.ProcessEnv) {
    // GIT_CONFIG would hide the usual files from `git config`, and from no other command.
    this.#env = { ...env, GIT_CONFIG: undefined };
  }

  isInstalled(): boolean {
    return Object(this.#spawn(["--version"]).error).code !== "ENOENT";
  }

  /** Those that it reads here, and those that `includeIf` adds in other repositories. */
  settings(): FoundSetting[] {
    const found = this.#list(this.#top(), true);
    const files = new Set(found.map(({ file }) => file));
    const add = (file: string): void => {
      if (files.has(file) || !existsSync(file)) return;
      files.add(file);
      found.push(...this.#list(".", false, "--file", file));
    };
    // The loop also reaches what it adds. Git expands a path's ~ only as it includes the file.
    for (const { key, value, file = "." } of found) {
      if (/^includeif\..*\.path$/.test(key))
        add(
          resolve(
            dirname(file),
            value.replace(/^~(?=\/)/, () => this.#home()),
          ),
        );
    }
    return found;
  }

  /** The lines of this repository's .gitmodules that have a URL. */
  submodules(): string {
    return this.#try("config", "--file", join(this.#top(), ".gitmodules"), "--get-regexp", "\\.url$") ?? "";
  }

  /** The files that git reads as the user's own, in its order. */
  globalFiles(): string[] {
    const { GIT_CONFIG_GLOBAL, XDG_CONFIG_HOME } = this.#env;
    if (GIT_CONFIG_GLOBAL !== undefined) return GIT_CONFIG_GLOBAL ? [resolve(GIT_CONFIG_GLOBAL)] : [];
    const home = this.#home();
    return [resolve(XDG_CONFIG_HOME || join(home, ".config"), "git/config"), resolve(home, ".gitconfig")];
  }

  /** Where it would send each of `urls`. It contacts none of them. */
  destinations(
    urls: readonly string[],
    inPrivateFolder: (name: string) => string,
  ): Partial<Record<Direction, string>>[] {
    const remotes = urls.map((url, at): Setting => [`remote.taper-probe-${at}.url`, url]);
    // In a file, since a URL may hold a PAT, and anyone can read a process's arguments.
    const file = writeSettings(inPrivateFolder("probes.gitconfig"), remotes);
    const listing = ["-c", `include.path=${file}`, "remote", "--verbose"];
    let listed = this.#try(...listing);
    if (listed === undefined) {
      // Git lists remotes only in a repository.
      const empty = `--git-dir=${inPrivateFolder("empty.git")}`;
      this.#run(empty, "init", "--quiet", "--template=");
      listed = this.#run(empty, ...listing);
    }
    const lines = [...listed.matchAll(/^taper-probe-(\d+)\t(.*) \((fetch|push)\)/gm)];
    return urls.map((_, at) =>
      Object.fromEntries(lines.filter((line) => line[1] === String(at)).map((line) => [line[3], line[2]])),
    );
  }

  #top(): string {
    return this.#try("rev-parse", "--show-toplevel")?.trimEnd() ?? ".";
  }

  #home(): string {
    return this.#env.HOME ?? homedir();
  }

  /** Git names a repository's own file from `top`, the top of its working tree. */
  #list(top: string, appliesHere: boolean, ...source: string[]): FoundSetting[] {
    const listed = this.#run("config", ...source, "--list", "--includes", "--show-origin", "--null");
    return Array.from(
      listed.matchAll(/(?:file:([^\0]*)|[^\0]*)\0([^\n\0]*)\n?([^\0]*)\0/g),
      ([, file, key = "", value = ""]) => ({ key, value, file: file && resolve(top, file), appliesHere }),
    );
  }

  #spawn(parameters: string[]): SpawnSyncReturns<string> {
    return spawnSync("git", parameters, { env: this.#env, encoding: "utf8", maxBuffer: 2 ** 28 });
  }

  #try(...parameters: string[]): string | undefined {
    const { status, stdout } = this.#spawn(parameters);
    return status === 0 ? stdout : undefined;
  }

  #run(...parameters: string[]): string {
    const { status, stdout, stderr, error } = this.#spawn(parameters);
    if (status === 0) return stdout;
    throw invalid(
      `cannot tell whether git would use the gateway: ${withoutLogins(error?.message ?? stderr).trim()}`,
    );
  }
}
