import { Redis } from "ioredis";
import { keepWriting, name, report, sentinels } from "./common.mjs";

const master = new Redis({ name, sentinels });
master.on("error", report);
await keepWriting(() => master.incr("counter"));
