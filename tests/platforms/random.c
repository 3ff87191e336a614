/* Packages written in Rust, such as Polars, ask Windows for this function. Wine 8 has only its forerunner. */
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *data, SIZE_T size) { return RtlGenRandom(data, (ULONG)size); }
