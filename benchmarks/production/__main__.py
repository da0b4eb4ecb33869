from benchmarks.production.causes import main

if __name__ == "__main__":
    main()
