import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync, type DatabaseSyncInstance } from "@photostructure/sqlite";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { isBusy } from "../sqlite/file.ts";
import { SqliteLog } from "../sqlite/log.ts";

const maxReplicas = 256;

/**
 * A local copy of a Kafka log, for reads. It can be deleted at any time that it is not in use. Each process takes one
 * for itself, by a lock that ends with the process, so a restart finds its old one and reads only the tail.
 */
export class Replica {
  log: SqliteLog;
  private readonly path: string;
  private readonly lock: DatabaseSyncInstance;

  static take(folder: string): Replica {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (let slot = 0; slot < maxReplicas; slot++) {
      const lock = new DatabaseSync(join(folder, `${slot}.lock`));
      try {
        lock.exec("BEGIN EXCLUSIVE");
        return new Replica(join(folder, `${slot}.db`), lock);
      } catch (error) {
        lock.close();
        if (!isBusy(error)) throw error;
      }
    }
    throw new ResidualAuthError("UNAVAILABLE", `All ${maxReplicas} replicas in ${folder} are in use.`);
  }

  private constructor(path: string, lock: DatabaseSyncInstance) {
    this.path = path;
    this.lock = lock;
    this.log = new SqliteLog(path, false);
  }

  async wipe(): Promise<void> {
    await this.log.close();
    for (const suffix of ["", "-wal", "-shm", "-snapshots"])
      rmSync(this.path + suffix, { recursive: true, force: true });
    this.log = new SqliteLog(this.path, false);
  }

  async close(): Promise<void> {
    await this.log.close();
    this.lock.exec("ROLLBACK");
    this.lock.close();
  }
}
