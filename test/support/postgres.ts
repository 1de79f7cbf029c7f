// A private PostgreSQL from Debian's package. Without that package the tests fail; they never skip.

import { execFileSync } from "node:child_process";
import { chownSync, readdirSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll } from "vitest";
import { freePort } from "./processes.js";
import { scratch } from "./scratch.js";

export function sharedPostgres() {
  let control;
  let base;
  let databases = 0;

  beforeAll(async () => {
    const [version] = readdirSync("/usr/lib/postgresql").sort((a, b) => b - a);
    const [folder, port] = [scratch(), await freePort()];
    // PostgreSQL refuses to run as root.
    const id = (flag) => Number(execFileSync("id", [flag, "postgres"]));
    const owner = process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
    if (owner.uid) chownSync(folder, owner.uid, owner.gid);
    const run = (tool, ...args) =>
      execFileSync(join("/usr/lib/postgresql", version, "bin", tool), ["-D", join(folder, "data"), ...args], {
        ...owner,
        cwd: folder,
      });
    run("initdb", "--username=taper", "--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync");
    control = (...args) =>
      run("pg_ctl", "-w", "-l", join(folder, "log"), "-o", `-h 127.0.0.1 -p ${port} -k ${folder}`, ...args);
    control("start");
    base = `postgres://taper:a-database-password@127.0.0.1:${port}`;
  });
  afterAll(() => void control?.("-m", "immediate", "stop"));

  return {
    start: () => control("start"),
    crash: () => control("-m", "immediate", "stop"),
    /** The URL of a new, empty database. */
    async database() {
      const name = `taper${databases++}`;
      const client = new pg.Client(`${base}/postgres`);
      await client.connect();
      await client.query(`create database ${name}`);
      await client.end();
      return `${base}/${name}`;
    },
  };
}
