import { setTimeout as sleep } from "node:timers/promises";

// Arguments: the master's name, then each Sentinel.
export const name = process.argv[2];
export const sentinels = process.argv.slice(3).map((address) => {
	const [host, port] = address.split(":");
	return { host, port: Number(port) };
});

/** @param {Error} error */
export function report(error) {
	console.log(error.message);
}

/** @param {(key: string, member: string) => Promise<unknown>} add */
export async function keepWriting(add) {
	for (let number = 1; ; number++) {
		await add("written", String(number)).then(
			() => console.log(`acknowledged ${number}`),
			report,
		);
		await sleep(10);
	}
}
